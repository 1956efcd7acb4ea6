// Each instance is a segment, drawn as a strip of two triangles. Its ends are relative to the target.
in vec3 start;
in vec3 end;
in vec2 opacities;

// The width of a line in pixels.
uniform float lineWidth;

out float opacity;
out float pixelsFromAxis;

void main() {
  // A segment is clipped at this depth, because what lies behind the camera cannot be projected.
  const float NEAR = 0.01;
  vec3 a = toEyeSpace(start);
  vec3 b = toEyeSpace(end);
  bool isBehindCamera = max(a.z, b.z) < NEAR;
  if (a.z < NEAR) a = mix(a, b, (NEAR - a.z) / (b.z - a.z));
  if (b.z < NEAR) b = mix(b, a, (NEAR - b.z) / (a.z - b.z));
  vec2 direction = normalize(b.xy / b.z - a.xy / a.z + 1e-6);
  vec2 normal = vec2(-direction.y, direction.x);
  bool isEnd = gl_VertexID >= 2;
  // The strip is a pixel wider than the line, for smooth edges.
  pixelsFromAxis = (float(gl_VertexID % 2) - 0.5) * (lineWidth + 1.0);
  opacity = isEnd ? opacities.y : opacities.x;
  vec2 pixel = (isEnd ? b.xy / b.z : a.xy / a.z) + pixelsFromAxis * normal;
  gl_Position = isBehindCamera ? OUTSIDE_CLIP_SPACE : vec4(2.0 * pixel / viewport, 0.0, 1.0);
}
