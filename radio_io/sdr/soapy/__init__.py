"""Devices behind SoapySDR. Their drivers run in a helper process, since a driver can hang or crash."""
