name: blockage
