"""Accuracy on real readings with planted faults. Every figure in docs/accuracy comes from here."""
