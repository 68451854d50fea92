"""kind: lifetime"""
