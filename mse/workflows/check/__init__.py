"""The contract that plugins keep, as checks that can be run."""
