"""DLMS/COSEM (IEC 62056), one layer a module."""
