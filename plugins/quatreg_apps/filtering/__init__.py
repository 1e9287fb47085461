"""Quaternion FIR filters."""
