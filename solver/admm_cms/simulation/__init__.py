"""The paper's channel: a system, a scene, and the captures that they give."""
