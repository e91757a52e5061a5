"""All the groups of a table, fitted together. docs/factors.md describes the stages."""
