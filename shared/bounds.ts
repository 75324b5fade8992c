const KiB = 1024;
const MiB = KiB * KiB;

/** The stated limits on input. Each is above what a real cluster sends. */
export const BOUNDS = {
  /** The API server takes objects of up to 3 MiB, and a review wraps one. */
  reviewBytes: 4 * MiB,
  nesting: 100,
  containers: 256,
  settingLength: 256,
  numberLength: 64,
  factor: 1000,
  durationDays: 30,
  warnings: 20,
  rules: 1000,
  rulesBytes: MiB,
  /** A file with a token or with CAs. */
  credentialBytes: MiB,
  /** The 5,000 nodes of the largest cluster come to about 60 MiB. */
  manifestBytes: 128 * MiB,
  /** What is parsed at one time: a document, or an item of a List. */
  documentBytes: 16 * MiB,
  /** The keys and items in it. Each takes a few hundred bytes to parse. */
  documentEntries: 2_000_000,
  /** Aliases may expand a YAML document to this many values for each one written, and to `aliasedValues` in total. */
  aliasGrowth: 1000,
  aliasedValues: 2_000_000,
  /** Kubernetes' own limit on all of a pod's annotations together. */
  annotationBytes: 256 * KiB,
} as const;
