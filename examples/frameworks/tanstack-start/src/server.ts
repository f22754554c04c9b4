import handler from "@tanstack/react-start/server-entry"
import { sessions } from "./sessions.server.ts"

export default { fetch: (request: Request) => sessions.web(request, () => handler.fetch(request)) }
