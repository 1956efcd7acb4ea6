uniform float lineWidth;

in float opacity;
in float pixelsFromAxis;

out vec4 fragColour;

void main() {
  float coverage = clamp(0.5 * lineWidth + 0.5 - abs(pixelsFromAxis), 0.0, 1.0);
  fragColour = vec4(0.92, 0.96, 1.0, 1.0) * opacity * coverage;
}
