"""The likelihood as compiled code sees it: parameters, rows, censoring and expectations."""
