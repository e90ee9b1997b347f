"""Stocks and fits that R has saved, read without R."""
