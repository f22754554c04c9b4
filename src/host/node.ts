// The shape for frameworks on Node's own request and response.
//
// Node has no hook that can wait before a response's headers go. So the methods that would send them are wrapped, and
// what they are given is held back until the session is committed.
import type { OutgoingHttpHeader, OutgoingHttpHeaders, ServerResponse } from "node:http"
import { hasDisconnected } from "../http/socket.js"
import type { NodeRequest, NodeResponse } from "./hostTypes.js"
import { requestOf } from "./incoming.js"
import type { Process } from "./process.js"
import { type Replacement, Visit } from "./visit.js"

type Method = (...args: Array<unknown>) => unknown
type Methods = Record<"writeHead" | "flushHeaders" | "write" | "end", Method>

/** Does to a response what `writeHead` would, short of sending it. */
const setHead = (response: ServerResponse, [status, ...rest]: ReadonlyArray<unknown>): void => {
  response.statusCode = Number(status)
  if (typeof rest[0] === "string") response.statusMessage = rest[0]
  const headers = (rest.find((given) => typeof given === "object") ?? {}) as OutgoingHttpHeaders
  if (!Array.isArray(headers)) {
    for (const [name, value] of Object.entries(headers)) if (value !== undefined) response.setHeader(name, value)
    return
  }
  // A list holds names and values in turn, or pairs, and may repeat a name.
  const list: ReadonlyArray<OutgoingHttpHeader> = Array.isArray(headers[0]) ? headers.flat() : headers
  for (let i = 0; i < list.length; i += 2) response.removeHeader(String(list[i]))
  for (let i = 0; i < list.length; i += 2) response.appendHeader(String(list[i]), list[i + 1] as string)
}

/** Holds back a response from its first byte until `answer` has settled, and then sends it or its replacement. */
const hold = (response: ServerResponse, answer: (status: number) => Promise<Replacement | undefined>): void => {
  const methods = response as unknown as Methods
  const { end, flushHeaders, write, writeHead } = methods
  let state: "Open" | "Held" | "Released" | "Replaced" = "Open"
  const held: Array<() => unknown> = []
  let awaitsDrain = false

  // Frameworks read these to learn whether they have answered, and would otherwise answer again.
  const pretend = (name: "headersSent" | "writableEnded"): void =>
    void Object.defineProperty(response, name, { configurable: true, value: true })

  const release = (status: number, replacement: Replacement | undefined): void => {
    Reflect.deleteProperty(response, "headersSent")
    Reflect.deleteProperty(response, "writableEnded")
    state = "Released"
    response.statusCode = replacement?.status ?? status
    if (replacement === undefined) for (const send of held.splice(0)) send()
    else {
      response.statusMessage = ""
      writeHead.call(response, replacement.status)
      end.call(response, replacement.body)
      state = "Replaced"
    }
    if (awaitsDrain && !response.writableNeedDrain) response.emit("drain")
  }

  const begin = (status: number): void => {
    state = "Held"
    pretend("headersSent")
    answer(status)
      .then((replacement) => release(status, replacement))
      .catch((error: Error) => response.destroy(error))
  }

  methods.writeHead = (...args) => {
    if (state === "Released") return writeHead.apply(response, args)
    if (state === "Open") {
      setHead(response, args)
      held.push(() => writeHead.call(response, response.statusCode))
      begin(response.statusCode)
    }
    return response
  }

  /** Sends now, later or never, as the state says. */
  const pass = (method: Method, args: Array<unknown>): unknown => {
    if (state === "Open") {
      // Node would call this itself, and later middleware may have wrapped it to set headers at the last moment. The
      // call is not kept, so that Node can still work out the body's length.
      response.writeHead(response.statusCode)
      held.length = 0
    }
    if (state === "Released") return method.apply(response, args)
    if (state === "Held") held.push(() => method.apply(response, args))
    else if (typeof args.at(-1) === "function") queueMicrotask(args.at(-1) as () => void)
    return state === "Replaced"
  }

  methods.flushHeaders = () => void pass(flushHeaders, [])
  methods.write = (...args) => {
    const hasRoom = pass(write, args)
    awaitsDrain ||= state === "Held"
    return hasRoom
  }
  methods.end = (...args) => {
    pass(end, args)
    if (state === "Held") pretend("writableEnded")
    return response
  }

  // A client that leaves before its answer gets the status that Effect's own server gives it, so a logout still stands.
  response.once("close", () => state === "Open" && begin(499))
}

/** Gives a request a session, which is committed before the first byte of its response, and calls `next`. */
export const aroundNode = (process: Process, request: NodeRequest, response: NodeResponse, next: () => void): void => {
  // Applied twice, the inner one would save behind the outer one's back.
  if (!process.visits.has(request)) {
    const visit = new Visit(requestOf({ request, response }), () => hasDisconnected(request))
    process.visits.set(request, visit)
    hold(response as unknown as ServerResponse, (status) => visit.answer(process.started, status, response))
  }
  next()
}
