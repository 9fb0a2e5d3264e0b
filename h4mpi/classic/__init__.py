"""The methods of arXiv:0705.3523 and the Cornell fit. Their errors are only statistical."""
