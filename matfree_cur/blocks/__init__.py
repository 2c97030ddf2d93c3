"""The paper's building blocks, written against the `Operator` interface."""
