"""A live 3D page on localhost, made with viser, that shows the robot and sends goals.

Start at `node.py`. It draws through `scene.py`, and takes the user's input from `panel.py`.
"""
