"""Checks proofs, by the bytes of docs/formats.md. Whatever does not hold raises ValueError."""
