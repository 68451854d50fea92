"""kind: inspection"""
