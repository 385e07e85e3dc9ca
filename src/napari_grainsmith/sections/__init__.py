"""A cut through one particle. The modules follow its life:

1. `section` is the value itself.
2. `from_map` and `from_labels` make it. They use `particles` to tell the particles in an image
   apart, and `outline` to find each one's centre. `pores` finds its pores.
3. `files` writes and reads its three files, and `loading` takes sections from any source.
4. `side` settles the height of the cut, and on which side of it the centre lies.
5. `gaps` brings it to the working resolution and fills its gaps. `contour` smooths its outline.
6. `descriptors` measures each grain, and `statistics` averages the grains ring by ring.

`generate` imports `section`, `side` and `contour`, so these import no library but NumPy.
"""
