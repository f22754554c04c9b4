// The shape for frameworks that answer a web `Request` with a `Response`.
import * as HttpServerRespondable from "#effect/http/HttpServerRespondable"
import * as HttpServerRequest from "#effect/http/HttpServerRequest"
import { hasDisconnected } from "../http/socket.js"
import type { WebRequest } from "./hostTypes.js"
import { redirectIn } from "./outcome.js"
import type { Process } from "./process.js"
import { Visit } from "./visit.js"

/** The request under the address of its page, where a framework fetches a page's data from another address. */
const withPagesAddress = ({ request, url = request.url }: Exclude<WebRequest, Request>): Request =>
  String(url) === request.url ? request : new Request(url, { method: request.method, headers: request.headers })

const answer = async (process: Process, visit: Visit, response: Response): Promise<Response> => {
  // The headers are copied, since a response's own may be immutable, or may be kept and sent to other visitors too.
  const headers = new Headers(response.headers)
  const replacement = await visit.answer(process.started, response.status, headers)
  if (replacement !== undefined) {
    response.body?.cancel().catch(() => {})
    return new Response(replacement.body, { status: replacement.status, headers })
  }
  // Some responses cannot be copied, such as one that accepts a WebSocket.
  if (response.status < 200 || String([...headers]) === String([...response.headers])) return response
  return new Response(response.body, { status: response.status, statusText: response.statusText, headers })
}

/** Something that is thrown cannot carry a cookie. So it is thrown on only if there is nothing of ours to send. */
const answerThrown = async (process: Process, visit: Visit, thrown: unknown): Promise<Response> => {
  const meant = thrown instanceof Response ? thrown : redirectIn(thrown)
  const standIn = meant ?? new Response(null, { status: 500 })
  const sent = await answer(process, visit, standIn)
  const setsCookie = sent.headers.getSetCookie().length > standIn.headers.getSetCookie().length
  if (sent.status === standIn.status && !setsCookie) throw thrown
  const isRefusal = HttpServerRespondable.isRespondable(thrown) && sent.status < 500
  if (meant === undefined && !isRefusal) await visit.log(thrown)
  return sent
}

/** Runs `next` with a session for its request, and commits that before it gives the response. */
export const aroundWeb = async (
  process: Process,
  given: WebRequest,
  next: () => Response | Promise<Response>
): Promise<Response> => {
  const event = "request" in given ? given : { request: given }
  const { request } = event
  // Applied twice, the inner one would save behind the outer one's back.
  if (process.visits.has(request) && process.visits.get(request) === process.current.getStore()) return next()

  const visit = new Visit(HttpServerRequest.fromWeb(withPagesAddress(event)), () => hasDisconnected(request))
  process.visits.set(request, visit)
  let response: Response
  try {
    response = await process.current.run(visit, next)
  } catch (thrown) {
    return answerThrown(process, visit, thrown)
  }
  return answer(process, visit, response)
}
