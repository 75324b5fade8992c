/** The frame of a self-contained HTML page, with no script, font or image. */

import { html, type Markup } from "./markup.ts";

const STYLE = html`
:root { color-scheme: light dark; --line: #8884; --dim: light-dark(#59626d, #a3adb8); --gain: #1f9d6b; --rest: #8592a3; }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 76rem; margin: 2rem auto; padding: 0 1rem; }
h1 { margin-bottom: 0; } h2 { margin: 2rem 0 .2rem; font-size: 1.15rem; }
p { margin: .2rem 0; } p, small, th { color: var(--dim); }
.figures { display: flex; flex-wrap: wrap; gap: 1rem; margin-top: 1.5rem; }
.figures div { flex: 1 1 12rem; border: 1px solid var(--line); border-radius: 8px; padding: .8rem 1rem; }
.figures b { display: block; font-size: 1.8rem; }
.chart { display: grid; grid-template-columns: fit-content(35%) 1fr fit-content(30%); gap: .4rem 1rem; align-items: center; margin-top: .8rem; }
.chart span, td:first-child { overflow-wrap: anywhere; }
.bar { display: flex; height: 1.1rem; } .rest { background: var(--rest); } .gain { background: var(--gain); }
.scroll { overflow-x: auto; } table { border-collapse: collapse; width: 100%; min-width: 56rem; }
th, td { text-align: left; vertical-align: top; padding: .45rem .6rem; border-bottom: 1px solid var(--line); }
td:first-child { min-width: 11rem; } .short { white-space: nowrap; } small, code { display: block; }
code { font-size: .85rem; font-weight: 600; margin-top: .2rem; }
`;

export const timeText = (at: Date): string => `${at.toISOString().slice(0, 16).replace("T", " ")} UTC`;

export const page = (title: string, body: Markup): string =>
  html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${title}</title>
<style>${STYLE}</style>
${body}
</html>`.source;
