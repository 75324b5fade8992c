/** Caches results by key. The cache is cleared when it is full, so that no input can make it grow without bound. */
export function memo<Key, Value>(compute: (key: Key) => Value, capacity = 2000): (key: Key) => Value {
  const known = new Map<Key, Value>();
  return (key) => {
    const hit = known.get(key);
    if (hit !== undefined) return hit;
    if (known.size >= capacity) known.clear();
    const value = compute(key);
    if (value !== undefined) known.set(key, value);
    return value;
  };
}
