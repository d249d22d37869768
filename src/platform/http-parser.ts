/**
 * On a socket's error, Node's HTTP client finishes its parser, so a body that is ended by closing would pass for whole.
 * Once the parser has lost the response, that is aborted like any other. Without these private members, nothing changes.
 */
export function keepResponseIncomplete(socket: object): void {
  const { parser } = socket as { parser?: { outgoing?: unknown; incoming?: unknown } | null };
  // Only a client's parser has `outgoing`.
  if (parser?.outgoing && parser.incoming) parser.incoming = null;
}
