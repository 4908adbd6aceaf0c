namespace Esp.Dataplane;

/// <summary>Something that the operator can mend. The message is the one line that they see.</summary>
internal sealed class DataplaneException(string message) : Exception(message);
