"""The real `mpt-tsc run`, in processes of its own."""
