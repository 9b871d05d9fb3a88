"""Quotes and instruments: their values under one or many draws."""
