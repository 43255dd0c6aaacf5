"""The point map: a gateway's own topics, tags and codings, translated into points of the grid."""
