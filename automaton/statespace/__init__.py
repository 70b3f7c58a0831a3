"""Compiles rules and explores them into a state graph."""
