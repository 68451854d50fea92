"""kind: fleet"""
