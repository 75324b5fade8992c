import t from "tap";
import { parseKubeconfig } from "../../../shared/runtime/access/kubeconfig-file.ts";
import { InputError } from "../../../shared/text.ts";

const userOf = (yaml) => parseKubeconfig(`users:\n- name: me\n  user: ${yaml}`, "/home").users[0].user;

t.test("a file is read as kubectl reads it", async (t) => {
  const rows = [
    [
      "{tokenFile: t, client-key: ../k, client-certificate: /c}",
      { tokenFile: "/home/t", "client-key": "/k", "client-certificate": "/c" },
    ],
    ["{exec: {command: bin/login}}", { exec: { command: "/home/bin/login" } }],
    [
      "{exec: {command: login, env: null, provideClusterInfo: yes}}",
      { exec: { command: "login", env: null, provideClusterInfo: true } },
    ],
    ["{tokenFile: '', unknown: 1}", { tokenFile: "" }],
    ["{token: a, token: b}", { token: "b" }],
    ['{as-groups: [\n"a"\n]}\n---\n{', { "as-groups": ["a"] }],
    ["{<<: {token: a}}\n---\nusers: []", { token: "a" }],
  ];
  for (const [yaml, user] of rows) t.strictSame(userOf(yaml), user, yaml);
});

t.test("a fault is placed, and the file is not quoted", async (t) => {
  const rows = [
    ["{token: *s3cret}", "not valid YAML (bad alias)"],
    ['{token: "s3cret" s3cret}', "line 3: not valid YAML (missed comma between flow collection entries)"],
    ["{token: !s3cret! a}", "line 3: not valid YAML"],
    ["{as-groups: s3cret}", "users.0.user.as-groups: Invalid input: expected array, received string"],
    ["{as: zo\uFFFD}", "users.0.user.as: not UTF-8; save the file as UTF-8"],
  ];
  for (const [yaml, message] of rows) {
    const error = t.throws(() => userOf(yaml));
    t.strictSame([error instanceof InputError, error.message], [true, message]);
  }
});
