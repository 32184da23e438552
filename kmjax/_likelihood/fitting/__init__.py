"""From passes of the filter to an estimate with its errors."""
