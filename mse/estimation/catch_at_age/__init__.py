"""A statistical catch-at-age and length model, fitted by penalised likelihood."""
