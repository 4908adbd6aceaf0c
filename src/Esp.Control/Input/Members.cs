using System.Text;
using System.Text.Json;

namespace Esp.Control;

/// <summary>An object's members by name, in any case. Unknown and repeated names are reported.</summary>
internal sealed class Members
{
    private readonly Field _object;
    private readonly string[] _names;
    private readonly Field?[] _values;

    // A bit for each name whose absence a reported problem already explains.
    private readonly ulong _explained;

    public Members(Field value, string[] names)
    {
        (_object, _names, _values) = (value, names, new Field?[names.Length]);
        if (value.Kind != JsonTokenType.StartObject)
        {
            value.Refuse("must be an object, in braces");
            _explained = ulong.MaxValue;
            return;
        }
        var reader = new Utf8JsonReader(value.Text, Document.Syntax);
        reader.Read();
        while (reader.Read() && reader.TokenType == JsonTokenType.PropertyName)
        {
            ReadOnlySpan<byte> name = Scalars.Unescaped(in reader);
            int index = IndexOf(name);
            reader.Read();
            if (index < 0 && name.SequenceEqual("$schema"u8) && value == value.Document.Root)
                _ = value.Member("$schema", ref reader).String(LongText.MaxBytes); // For editors alone.
            else if (index < 0 && value.Document.IsListFull)
                SkipUnknown(ref reader);
            else if (index < 0)
                _explained |= RefuseUnknown(Encoding.UTF8.GetString(name), ref reader);
            else if (_values[index] is null)
                _values[index] = value.Member(names[index], ref reader);
            else
                value.Member(names[index], ref reader).Refuse("is given twice");
        }
    }

    public Field? this[string name] =>
        _values[Array.IndexOf(_names, name)] is { Kind: not JsonTokenType.Null } value ? value : null;

    public Field? Required(string name, string cause = "is required")
    {
        Field? value = this[name];
        if (value is null && ((_explained >> Array.IndexOf(_names, name)) & 1) == 0)
            _object.RefuseMember(name, cause);
        return value;
    }

    /// <summary>Reports a problem with a member, whether it is written or left to its default.</summary>
    public void Refuse(string name, string cause)
    {
        if (this[name] is { } value)
            value.Refuse(cause);
        else
            _object.RefuseMember(name, cause);
    }

    private int IndexOf(ReadOnlySpan<byte> name)
    {
        for (int i = 0; i < _names.Length; i++)
        {
            if (_names[i].Length == name.Length && Ascii.EqualsIgnoreCase(name, _names[i]))
                return i;
        }
        return -1;
    }

    private void SkipUnknown(ref Utf8JsonReader reader)
    {
        _object.Document.CountUnlisted();
        reader.Skip();
    }

    private ulong RefuseUnknown(string name, ref Utf8JsonReader reader)
    {
        string? nearest = Spelling.Nearest(name, _names);
        _object.Member(SafeText.Show(name), ref reader).Refuse(nearest is null
            ? $"unknown field; the fields here are {string.Join(", ", _names)}"
            : $"unknown field; did you mean \"{nearest}\"?");
        return nearest is null ? 0 : 1UL << Array.IndexOf(_names, nearest);
    }
}
