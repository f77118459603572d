"""From text to a Model: the grammar, validation, and the algebra of expressions."""
