version: 1
name: quickstart
extends: miso-single-cell
