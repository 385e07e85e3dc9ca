"""The ``grainsmith`` command. Each command is a thin call of one public function."""
