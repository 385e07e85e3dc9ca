"""From a CT volume or a 2D image to one label per particle. `segment` runs these steps:

1. `scans` opens the input. An image becomes a stack of one plane. If a pixel classifier is given,
   `classify` turns the scan into two phases.
2. `foreground` chooses the rule that tells solid from pore. It decides on an `overview` of the
   scan, from the grey `levels` and the specimen's `surroundings`. `cracks` adds how to seal cracks.
3. `blocks` applies the rule to a box, fills its `voids`, finds its basins (`watershed`) and
   measures them (`pieces`).
4. `merging` joins the basins into particles, and `labelling` writes their labels.
5. `result` reports and saves them, and `checks` warns.

`chunks` takes steps 3 and 4 box by box, for a scan that is too large for memory.
"""
