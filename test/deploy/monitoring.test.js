import { readFileSync } from "node:fs";
import { join } from "node:path";
import { load } from "js-yaml";
import t from "tap";
import { earlierStartsQuery } from "../../cli/scan/queries.ts";
import { tool } from "../harness/cluster/tools.js";
import { CHART } from "../harness/product/product.js";
import { run } from "../harness/run.js";
import { declaredMetrics } from "./generate.js";

const ALERTS = join(CHART, "files/alerts.yaml");
const alerts = load(readFileSync(ALERTS, "utf8")).groups[0].rules;
const { panels } = JSON.parse(readFileSync(join(CHART, "files/dashboard.json"), "utf8"));
const queries = panels.flatMap(({ targets = [] }) => targets.map(({ expr }) => expr));

async function promtool(t, command, content) {
  const file = join(t.testdir({ "input.json": JSON.stringify(content) }), "input.json");
  const { code, stdout, stderr } = await run(await tool("promtool"), [command, "rules", file], { check: false });
  t.equal(code, 0, stdout + stderr);
}

const FAIL_OPEN = 'apiserver_admission_webhook_fail_open_count{name="boost.pods.startup-boost"}';

const HEALTHY = {
  [FAIL_OPEN]: "0x50 1x39",
  leader: "1x90",
  certificate_expiry_timestamp_seconds: "31536000x90",
  'stuck_pods{reason="ResizeInfeasible"}': "0x90",
  'unboost_delay_seconds_bucket{le="15"}': "0+10x90",
  'unboost_delay_seconds_bucket{le="60"}': "0+10x90",
  'unboost_delay_seconds_bucket{le="+Inf"}': "0+10x90",
  'admissions_total{outcome="boosted"}': "0+10x90",
  'admissions_total{outcome="error"}': "3x90",
  'watch_healthy{watch="nodes"}': "1x20 0 1x68",
  'file_healthy{file="rules"}': "1x90",
};

/** The one change that sets off each alert. */
const FAULTS = {
  StartupBoostNoLeader: { leader: "0x90" },
  StartupBoostWebhookDown: { certificate_expiry_timestamp_seconds: "31536000x10 stale" },
  StartupBoostWebhookUnreachable: { [FAIL_OPEN]: "0+1x90" },
  StartupBoostPodsStuck: { 'stuck_pods{reason="ResizeInfeasible"}': "2x90" },
  StartupBoostSlowUnboost: { 'unboost_delay_seconds_bucket{le="15"}': "0+5x90" },
  StartupBoostAdmissionErrors: { 'admissions_total{outcome="error"}': "0+1x90" },
  StartupBoostWatchStale: { 'watch_healthy{watch="nodes"}': "0x90" },
  StartupBoostFileBroken: { 'file_healthy{file="rules"}': "0x90" },
  StartupBoostCertificateExpiring: { certificate_expiry_timestamp_seconds: "604800x90" },
};

t.test("each alert fires on its fault, and no other does", async (t) => {
  t.strictSame(
    alerts.map(({ alert }) => alert),
    Object.keys(FAULTS),
  );
  const tests = [[], ...Object.entries(FAULTS)].map(([alert, fault]) => ({
    name: alert ?? "healthy",
    interval: "1m",
    input_series: Object.entries({ ...HEALTHY, ...fault }).map(([series, values]) => ({
      series: series === FAIL_OPEN ? series : `startup_boost_${series}`,
      values,
    })),
    promql_expr_test: [
      {
        expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
        eval_time: "80m",
        exp_samples: alert ? [{ labels: `{alertname="${alert}"}`, value: 1 }] : [],
      },
    ],
  }));
  const renamed = JSON.parse(JSON.stringify(tests).replaceAll("fail_open_count", "fail_open_total"));
  await promtool(t, "test", { rule_files: [ALERTS], tests: [...tests, ...renamed] });
});

t.test("the dashboard's queries parse", async (t) => {
  const rules = queries.map((expr, index) => ({
    record: `query_${index}`,
    expr: expr.replaceAll("$__rate_interval", "5m"),
  }));
  t.ok(rules.length > 10);
  await promtool(t, "check", { groups: [{ name: "dashboard", rules }] });
});

t.test("alerts and dashboard use only metrics that exist", async (t) => {
  const declared = declaredMetrics().map(({ name }) => name);
  const used = [...queries, ...alerts.map(({ expr }) => expr)]
    .join(" ")
    .matchAll(/startup_boost_(\w+?)(?:_bucket|_count|_sum)?\b/g);
  t.strictSame(
    [...used].map(([, name]) => name).filter((name) => !declared.includes(name)),
    [],
  );
});

t.test("scan's query of kube-state-metrics finds the starts of a workload's unboosted pods", async (t) => {
  const pods = {
    "web-5f8-plain": ["0.5x9", 42],
    "web-5f8-boost": ["4x2 0.5x6", 35],
    // Prometheus first saw it after its boost.
    "web-5f8-older": ["_ _ _ _ 0.5x5", 35],
    "web-5f8-quick": ["0.5x9", 9],
    "web-5f8-small": ["0.25x9", 80],
    "web-api-5f8-other": ["0.5x9", 50],
  };
  const input_series = Object.entries(pods).flatMap(([pod, [limits, seconds]]) => {
    const labels = `namespace="shop",pod="${pod}",uid="${pod}"`;
    return [
      { series: `kube_pod_container_resource_limits{${labels},container="app",resource="cpu"}`, values: limits },
      { series: `kube_pod_container_state_started{${labels},container="app"}`, values: "100x9" },
      // It has been unready once since.
      { series: `kube_pod_status_container_ready_time{${labels}}`, values: `_ ${100 + seconds}x3 500x4` },
    ];
  });
  const subject = {
    workload: { kind: "Deployment", namespace: "shop", name: "web" },
    container: { name: "app" },
    plan: { postStartup: { limits: { cpu: "500m" } } },
  };
  const expr = earlierStartsQuery(subject, 0).parameters.query;
  const exp_samples = [{ labels: '{uid="web-5f8-plain"}', value: 42 }];
  await promtool(t, "test", {
    tests: [{ interval: "1m", input_series, promql_expr_test: [{ expr, eval_time: "1h", exp_samples }] }],
  });
});
