"""From a particle to a mesh of hexahedra or tetrahedra."""
