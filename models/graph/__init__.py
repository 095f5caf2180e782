"""The expression graph: its operators, their values, derivatives and bounds."""
