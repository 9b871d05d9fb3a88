"""The tables of docs/scorecard.md, one module a part."""
