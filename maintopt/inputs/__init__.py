"""Reading files: YAML with positions, expressions, tables and matrices."""
