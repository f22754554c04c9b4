import { createFileRoute } from "@tanstack/react-router"
import { ownHeaders } from "../../shared/account.ts"

export const Route = createFileRoute("/health")({
  server: { handlers: { GET: () => new Response("ok", { headers: ownHeaders }) } }
})
