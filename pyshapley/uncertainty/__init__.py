"""Sources of error, the way from them to an interval, and every calibrated constant."""
