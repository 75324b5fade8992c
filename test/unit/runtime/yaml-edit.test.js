import t from "tap";
import { withEntries } from "../../../shared/yaml/edit.ts";

t.test("an entry is set, and the rest of the text stays", async (t) => {
  const rows = [
    ["# a\nm:\n  k: old # b\n\n  z: 'c'\n", "# a\nm:\n  k: \"new\" # b\n\n  z: 'c'\n"],
    ["m:\n  'k': 'old'\n", "m:\n  'k': \"new\"\n"],
    ['m:\n  k: ""\n', 'm:\n  k: "new"\n'],
    ["m:\n  k:\n  z: 1\n", 'm:\n  k: "new"\n  z: 1\n'],
    ["m:\n  k: >-\n    old\n  z: 1\n", 'm:\n  k: "new"\n  z: 1\n'],
    ["m:\n  k: a\n  k: b\n", 'm:\n  k: a\n  k: "new"\n'],
    ["m:\r\n  z: 1\r\n", 'm:\r\n  k: "new"\r\n  z: 1\r\n'],
    ['m:\n  "z": 1\n', 'm:\n  k: "new"\n  "z": 1\n'],
    ["m:\n  <<: {k: old}\n", 'm:\n  k: "new"\n  <<: {k: old}\n'],
    ["m: {k: &a old}\nz: *a", 'm: {k: &a "new"}\nz: *a'],
    ["z: &a old\nm: {k: *a}", 'z: &a old\nm: {k: "new"}'],
    ["z: &a\n  k: old\nm: *a", 'z: &a\n  k: "new"\nm: *a'],
    ["m: {\n  k: old\n}\n---\nm: {k: old}", 'm: {\n  k: "new"\n}\n---\nm: {k: old}'],
    ['{"m":{"k":"old"}}', '{"m":{"k": "new"}}'],
    ['{"m":{"z":1}}', '{"m":{"k": "new", "z":1}}'],
  ];
  for (const [before, after] of rows) t.equal(withEntries(before, ["m"], { k: "new" }), after, JSON.stringify(before));
});

t.test("text that cannot be edited is refused, and not quoted", async (t) => {
  for (const text of ["m: s3cret", "m: *s3cret", "m:\n  z: []\n  k: s3cret"])
    t.throws(() => withEntries(text, ["m"], { k: "new" }), { message: /^m is not written as a plain map$/ });
});
