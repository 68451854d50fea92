"""kind: inspection, with readings that can be wrong or with staged wear."""
