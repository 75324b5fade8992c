// Sends a request's body and waits for the response, with an idle timeout.
import type { ClientRequest, IncomingMessage } from "node:http";
import { InputError, messageOf, printable } from "../../text.ts";

/** Node's codes for a certificate that does not verify. */
const UNTRUSTED = /^(?!ERR_SSL_).*CERT|^UNABLE_TO_VERIFY_/;

function withTlsAdvice(error: NodeJS.ErrnoException, server: URL): Error {
  if (!UNTRUSTED.test(error.code ?? "")) return error;
  const advice = "check the kubeconfig's certificate-authority and tls-server-name";
  return new InputError(`cannot trust the connection to ${server.host}: ${printable(messageOf(error))}; ${advice}`);
}

export function awaitResponse(
  outgoing: ClientRequest,
  server: URL,
  body: string | undefined,
  silenceMs: number,
): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    let response: IncomingMessage | undefined;
    const onTimeout = () => {
      const error = new Error(`${server.host} was silent for ${silenceMs} ms`);
      (response ?? outgoing).destroy(error);
      reject(error);
    };
    // While a proxy opens its tunnel, there is no socket to time out.
    const connectTimer = setTimeout(onTimeout, silenceMs);
    outgoing.on("socket", () => clearTimeout(connectTimer)).on("timeout", onTimeout);
    outgoing.on("response", (incoming) => {
      response = incoming;
      resolve(incoming);
    });
    outgoing.on("error", (error) => {
      clearTimeout(connectTimer);
      reject(withTlsAdvice(error, server));
    });
    // With a string body, Node would encode the headers as UTF-8 again, and garble a user name that is not ASCII.
    outgoing.end(body === undefined ? undefined : Buffer.from(body));
  });
}
