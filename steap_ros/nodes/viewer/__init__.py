"""A live 3D page on localhost that shows the robot and sends goals.

Start at `node.py`.
"""
