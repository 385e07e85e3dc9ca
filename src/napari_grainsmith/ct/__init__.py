"""From a CT volume to one label per particle."""
