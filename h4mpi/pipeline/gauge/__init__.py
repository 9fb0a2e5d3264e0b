"""Generating and measuring gauge configurations. One configuration lives on one rank."""
