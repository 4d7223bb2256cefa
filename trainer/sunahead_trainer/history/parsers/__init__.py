"""The steps from a file to measured series: bytes, cells, layout, stamps, columns, numbers, intervals."""
