"""An os-ken app that sends each DLEP destination's traffic to the port of its best modem."""
