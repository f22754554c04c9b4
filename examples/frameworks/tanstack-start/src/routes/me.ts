import { createFileRoute } from "@tanstack/react-router"
import { apiUser } from "../../shared/account.ts"
import { sessions } from "../sessions.server.ts"

export const Route = createFileRoute("/me")({
  server: { handlers: { GET: async () => new Response(await sessions.run(apiUser)) } }
})
