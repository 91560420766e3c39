"""Rows of cells in, blocks out. Dialect (text, numbers) and layout (sections, roles, matrix) are apart."""
