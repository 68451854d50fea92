"""kind: system"""
