// A call to the runtime's CRI, which `ctr` cannot make.
import { once } from "node:events";
import { connect } from "node:http2";
import { createConnection } from "node:net";
import { CONTAINERD_SOCKET } from "./kubelet.js";

/** A gRPC frame around a protobuf message whose only field is this short string. */
function messageWith(text) {
  const message = Buffer.concat([Buffer.from([0x0a, text.length]), Buffer.from(text)]);
  return Buffer.concat([Buffer.from([0, 0, 0, 0, message.length]), message]);
}

/** What `crictl rm` does. A container that is gone already is no error. */
export async function removeContainer(id) {
  const session = connect("http://localhost", { createConnection: () => createConnection(CONTAINERD_SOCKET) });
  try {
    const call = session.request({
      ":method": "POST",
      ":path": "/runtime.v1.RuntimeService/RemoveContainer",
      "content-type": "application/grpc",
      te: "trailers",
    });
    let result = {};
    for (const event of ["response", "trailers"]) call.on(event, (headers) => (result = headers));
    await once(call.end(messageWith(id)).resume(), "end");
    if (result["grpc-status"] !== "0") throw new Error(`cannot remove ${id}: ${result["grpc-message"]}`);
  } finally {
    session.close();
  }
}
